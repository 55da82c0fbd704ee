//! Data Storage: compressed records, format plans, slotted blocks and large objects.
