"""What a researcher runs: `Trials` in, a `Result` out."""
