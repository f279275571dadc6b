"""Threads, queues, the writer and the log of notices."""
