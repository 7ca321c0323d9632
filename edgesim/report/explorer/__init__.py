"""The data behind the part of the page that can be explored. `report/scripts` draws it.

Apps, classes, nodes and links go by index. Long lists are tables of columns.
"""
