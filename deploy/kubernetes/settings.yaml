# Flags of `lmmd serve` that both roles share. Keep the pods' memory limits above these.
apiVersion: v1
kind: ConfigMap
metadata:
  name: lmmd
data:
  LMMD_MEMORY_BUDGET: 4GiB
