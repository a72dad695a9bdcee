repo:
  namespace: abpg
  api: v2.0
