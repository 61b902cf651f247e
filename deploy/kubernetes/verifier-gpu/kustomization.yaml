# The verifier on GPU nodes. It needs an image built with `--build-arg FEATURES=gpu`.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../verifier]
patches:
  - path: deployment.yaml
