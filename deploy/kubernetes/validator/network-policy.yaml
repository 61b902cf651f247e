apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: validator
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: quorate-validator}
  policyTypes: [Ingress]
  ingress:
    # Peers come from anywhere, and prove who they are.
    - ports: [{port: 26600}]
    - from:
        - podSelector:
            matchLabels: {quorate/client: "true"}
      ports: [{port: 26601}, {port: 26602}]
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
      ports: [{port: 26602}, {port: 9464}]
