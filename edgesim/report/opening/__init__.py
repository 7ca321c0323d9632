"""The answer with which the summary and the page begin, in at most six lines.

`lines` puts them together from `deadlines`, `load`, `model`, `worst` and `next_step`, each of which
words one of them.
"""
