# The verifier on GPU nodes. It needs an image with the `gpu` back end, which this release lacks.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../verifier]
patches:
  - path: deployment.yaml
