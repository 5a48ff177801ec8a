"""Find, classify and measure every signal in a stream of samples."""
