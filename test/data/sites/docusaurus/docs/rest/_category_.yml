label: Rest
link:
  type: generated-index
  slug: /extras
