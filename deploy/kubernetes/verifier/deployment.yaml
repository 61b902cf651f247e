# Shared sidecar replicas. They need the Secret `verifier-tls`, with tls.crt, tls.key and ca.crt.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: verifier
spec:
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 25%}
  selector:
    matchLabels: {app.kubernetes.io/name: quorate-verifier}
  template:
    metadata:
      labels: {app.kubernetes.io/name: quorate-verifier}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 35
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: quorate-verifier}
      containers:
        - name: aggsvc
          image: quorate:0.1.0
          args: [aggsvc, serve]
          env:
            - {name: QUORATE_LISTEN, value: "0.0.0.0:50051"}
            - {name: QUORATE_HTTP, value: "0.0.0.0:9464"}
            - {name: QUORATE_TLS_CERT, value: /etc/quorate/tls/tls.crt}
            - {name: QUORATE_TLS_KEY, value: /etc/quorate/tls/tls.key}
            - {name: QUORATE_TLS_CLIENT_CA, value: /etc/quorate/tls/ca.crt}
            # Without this, clients would stay on the replicas that they first found.
            - {name: QUORATE_MAX_CONNECTION_SECONDS, value: "60"}
            - {name: QUORATE_LOG_FORMAT, value: json}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: http, containerPort: 9464}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 3
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
          lifecycle:
            # Lets the Service forget the pod before it stops listening.
            preStop:
              sleep: {seconds: 5}
          resources:
            requests: {cpu: "4", memory: 512Mi}
            limits: {cpu: "4", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tls, mountPath: /etc/quorate/tls, readOnly: true}
      volumes:
        - name: tls
          secret: {secretName: verifier-tls, defaultMode: 288} # 0440
