//! Typed records, searches and transactions over any Adabas direct call.
