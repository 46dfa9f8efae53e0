"""The one reader of collections: it finds the images in folders, archives and tables.

Anything that may hold images is read or reported as a problem. Other files are counted by kind.

    paths     expands the braces, globs and lists that the user typed into locations
    reader    lists one folder or shard: its image sources, and the containers inside it
    walking   runs both in one process, and yields the images one by one
"""
