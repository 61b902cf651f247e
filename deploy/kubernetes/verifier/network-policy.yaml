apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: verifier
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: quorate-verifier}
  # A verifier calls nobody, so no egress is allowed.
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: quorate-validator}
        - podSelector:
            matchLabels: {quorate/client: "true"}
      ports: [{port: 50051}]
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
      ports: [{port: 9464}]
