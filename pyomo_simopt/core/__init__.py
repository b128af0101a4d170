"""Problems, uncertainty, sampling, results and errors."""
