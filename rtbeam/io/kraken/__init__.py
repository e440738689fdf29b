"""The KrakenSDR, through its Heimdall server or the Suite V2."""
