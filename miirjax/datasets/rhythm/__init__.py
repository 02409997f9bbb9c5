"""The rhythm study (Stober, Cameron and Grahn): East African and Western rhythms, heard in Rwanda."""

YEAR = 2014
