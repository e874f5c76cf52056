"""Problems with independent answers, on which the stated errors are tried."""
