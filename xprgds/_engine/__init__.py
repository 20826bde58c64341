"""The sweep loop, and the threads or workers that it runs on."""
