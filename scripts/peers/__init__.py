"""What the benchmarks measure miirjax against."""
