//! The languages of Adabas: field definitions, values, format and search buffers.
