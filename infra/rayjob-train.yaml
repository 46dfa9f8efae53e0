# Trains a model on four GPUs, with 64 CPUs that decode for them.
# For CPUs alone, set the GPU group's maxReplicas to 0.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: iqa-factory-train
spec:
  entrypoint: iqa-factory train s3://YOUR-BUCKET/dataset s3://YOUR-BUCKET/run --preset fast --workers 4 --readers 64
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
      # Readers, beyond those that fit beside the GPUs.
      - groupName: cpu
        replicas: 0
        minReplicas: 0
        maxReplicas: 2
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
      # The CPUs decode images for the GPU.
      - groupName: gpu
        replicas: 0
        minReplicas: 0
        maxReplicas: 4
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
                    cpu: "12"
                    memory: 32Gi
                    nvidia.com/gpu: "1"
