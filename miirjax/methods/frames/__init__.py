"""The frame classifiers of Stober, Cameron and Grahn (2014): their settings, front end and fits."""
