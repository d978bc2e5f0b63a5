"""Plots as SVG and PNG, and the HTML report. Nothing here uses the network."""
