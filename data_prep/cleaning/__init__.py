"""Turns the events that readers find into a clean record per person, and reports every change."""
