apiVersion: v1
kind: Service
metadata:
  name: validator
spec:
  clusterIP: None
  # A validator is ready only once its peers have reached it.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: quorate-validator}
  ports:
    - {name: peers, port: 26600}
    - {name: grpc, port: 26601, appProtocol: grpc}
    - {name: http, port: 26602}
