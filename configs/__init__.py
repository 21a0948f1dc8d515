"""Named configs. Each module is one config; those with a leading underscore are shared bases."""
