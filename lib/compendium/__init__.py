"""What the notebooks and the command need beyond statistics: parameters, figures, builds."""
