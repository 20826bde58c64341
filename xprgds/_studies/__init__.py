"""Many fits that are scored alike: on random masks, or from rolling origins."""
