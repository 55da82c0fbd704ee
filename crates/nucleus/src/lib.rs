//! An open database engine for programs written against the Adabas direct-call interface.
