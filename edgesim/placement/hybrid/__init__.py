"""The best that edgesim can do for the objectives that it is given, with proved lower bounds.

`algorithm` shares out the time. `paper_front` searches the paper's objectives, `under_failures`
`late_or_lost`, and `in_order` any others. `on_target` meets targets for the share on time.
`searches` runs many searches at once, and `tournament` picks among them.
"""
