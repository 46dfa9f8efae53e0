"""Methods on trial with a factory dataset, in place of people's ratings."""
