# Builds a dataset. The actors that --workers asks for are what makes the autoscaler add pods.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: iqa-factory-build
spec:
  entrypoint: iqa-factory build s3://YOUR-BUCKET/photos s3://YOUR-BUCKET/dataset --workers 128
  # A retry gets a new cluster, and resumes from what is in storage.
  backoffLimit: 5
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:  # KubeRay 1.5.1 or later; without a token, the head does not start
      mode: token
    enableInTreeAutoscaling: true
    autoscalerOptions:
      version: v2
      idleTimeoutSeconds: 120
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"  # the head only drives; give it a machine that is not pre-empted
      template:
        spec:
          containers:
            - name: ray-head
              image: YOUR-REGISTRY/iqa-factory:cpu
              envFrom:
                - secretRef:
                    name: iqa-factory-storage
              resources:
                limits:
                  cpu: "2"
                  memory: 16Gi
    workerGroupSpecs:
      # Each CPU runs one actor.
      - groupName: cpu
        replicas: 0
        minReplicas: 0
        maxReplicas: 8
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: ray-worker
                image: YOUR-REGISTRY/iqa-factory:cpu
                envFrom:
                  - secretRef:
                      name: iqa-factory-storage
                resources:
                  limits:
                    cpu: "16"
                    memory: 32Gi
      # Raise maxReplicas to compute learnt metrics on GPUs.
      - groupName: gpu
        replicas: 0
        minReplicas: 0
        maxReplicas: 0
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: ray-worker
                image: YOUR-REGISTRY/iqa-factory:cuda
                envFrom:
                  - secretRef:
                      name: iqa-factory-storage
                resources:
                  limits:
                    cpu: "4"
                    memory: 16Gi
                    nvidia.com/gpu: "1"
