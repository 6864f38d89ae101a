"""What results of earlier releases need, to be read as today's."""
