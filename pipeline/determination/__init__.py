"""From a preliminary orbit to a verdict: widening the arc, weighing rivals, naming the outcome."""
