# One validator. It needs the ConfigMap `quorate-genesis` and the Secret `quorate-keys`.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: validator
spec:
  # Never more: a second pod would hold the same key, sign twice and lose the stake.
  replicas: 1
  serviceName: validator
  selector:
    matchLabels: {app.kubernetes.io/name: quorate-validator}
  template:
    metadata:
      labels: {app.kubernetes.io/name: quorate-validator}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        # Starts before the node and stops after it. It has no start-up or readiness probe: the
        # node works without it, and must not be held back by it.
        - name: aggsvc
          restartPolicy: Always
          image: quorate:0.1.0
          args: [aggsvc, serve, --listen, "unix:/run/quorate/aggsvc.sock", --http, "0.0.0.0:9464"]
          env:
            - {name: QUORATE_LOG_FORMAT, value: json}
          ports:
            - {name: aggsvc-http, containerPort: 9464}
          livenessProbe:
            httpGet: {path: /healthz, port: aggsvc-http}
            timeoutSeconds: 3
          resources:
            requests: {cpu: "2", memory: 256Mi}
            limits: {cpu: "2", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: socket, mountPath: /run/quorate}
      containers:
        - name: node
          image: quorate:0.1.0
          args: [start, --home, /var/lib/quorate, --aggsvc, "unix:/run/quorate/aggsvc.sock"]
          env:
            - {name: QUORATE_PEER_LISTEN, value: "0.0.0.0:26600"}
            - {name: QUORATE_GRPC_LISTEN, value: "0.0.0.0:26601"}
            - {name: QUORATE_HTTP_LISTEN, value: "0.0.0.0:26602"}
            - {name: QUORATE_THREADS, value: "2"}
            - {name: QUORATE_LOG_FORMAT, value: json}
          ports:
            - {name: peers, containerPort: 26600}
            - {name: grpc, containerPort: 26601}
            - {name: http, containerPort: 26602}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 3
          readinessProbe:
            httpGet: {path: /readyz, port: http}
          resources:
            requests: {cpu: "2", memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: home, mountPath: /var/lib/quorate}
            - {name: keys, mountPath: /var/lib/quorate/keys, readOnly: true}
            - {name: genesis, mountPath: /var/lib/quorate/genesis.json, subPath: genesis.json, readOnly: true}
            - {name: socket, mountPath: /run/quorate}
      volumes:
        - name: socket
          emptyDir: {medium: Memory, sizeLimit: 1Mi}
        - name: keys
          secret: {secretName: quorate-keys, defaultMode: 288} # 0440
        - name: genesis
          configMap: {name: quorate-genesis}
  volumeClaimTemplates:
    - metadata:
        name: home
      spec:
        accessModes: [ReadWriteOncePod]
        resources:
          requests: {storage: 100Gi}
