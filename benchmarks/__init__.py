"""burnsev beside its peers, as whole processes in one run. See docs/methods/performance.md."""
