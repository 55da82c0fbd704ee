//! Adabas control blocks, buffer descriptions, response codes and ADATCP frames.
