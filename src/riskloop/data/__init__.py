"""Files in, labelled arrays out; results out."""
