"""The one reader of collections: it finds the images in folders, archives and tables.

Whatever may hold images is either read or named as a problem. All else is counted by its kind.

    paths     what the user typed → locations, with braces, globs and lists expanded
    reader    one look at a folder or shard → its sources, and the places below it
    walking   all of that in one process, image by image
"""
