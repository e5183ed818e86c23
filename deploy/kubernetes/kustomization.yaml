# The Secret named lmmd, and Postgres, are yours to provide. See docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: lmmd
resources: [settings.yaml, api.yaml, worker.yaml, metrics.yaml]
images:
  - {name: lmmd, newName: registry.example.com/lmmd, newTag: dev}
