# Balances connections: enough for many clients.
apiVersion: v1
kind: Service
metadata:
  name: verifier
spec:
  selector: {app.kubernetes.io/name: quorate-verifier}
  ports:
    - {name: grpc, port: 50051}
---
# Lists every replica, for a proxy or a gRPC client that balances each call.
apiVersion: v1
kind: Service
metadata:
  name: verifier-replicas
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: quorate-verifier}
  ports:
    - {name: grpc, port: 50051}
    - {name: http, port: 9464}
