apiVersion: apps/v1
kind: Deployment
metadata:
  name: verifier
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: quorate-verifier}
  template:
    spec:
      tolerations:
        - {key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}
      containers:
        - name: aggsvc
          env:
            # The container toolkit mounts the Vulkan driver only with `graphics`.
            - {name: NVIDIA_DRIVER_CAPABILITIES, value: "compute,graphics,utility"}
          resources:
            limits: {nvidia.com/gpu: "1", memory: 4Gi}
