"""Finding what spoils a record, and cutting it out."""
