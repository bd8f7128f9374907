"""From gadgets to hardware: compilation, noise, layout, emission and estimation."""
