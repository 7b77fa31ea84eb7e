"""Model in, native code, arrays out."""
