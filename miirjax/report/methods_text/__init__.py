"""`methods.md`: what a run did, in the words of a paper."""
