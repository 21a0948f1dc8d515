"""Jitted, sharded evaluation and its reports."""
