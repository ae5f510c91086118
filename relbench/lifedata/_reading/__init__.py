from relbench.lifedata._reading import studies as studies  # which registers the study
