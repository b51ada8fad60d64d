"""Captured traffic: pcap, pcapng and our own capture file."""
