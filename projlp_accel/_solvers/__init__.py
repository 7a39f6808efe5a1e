"""Where release 0.1.0 defined `Status`. Its pickles name this place, so it stays."""
