"""The coarse model, which proposes strokes: cheap statics of an object that slides on a face or tips over an edge."""
