# A long-lived cluster for `popray submit`. It needs the KubeRay operator, 1.6.0 or newer, and the Secret
# popray-token: see docs/clusters.md.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: popray
spec:
  rayVersion: "2.61.0"
  authOptions:
    mode: token
    secretName: popray-token
  enableInTreeAutoscaling: true
  autoscalerOptions:
    idleTimeoutSeconds: 300 # a new pod compiles the search again, so do not drop one too soon
  headGroupSpec:
    rayStartParams:
      num-cpus: "0" # its cores are for popray's driver, which merges every result
      object-store-memory: "2000000000" # must fit in /dev/shm, or Ray falls back on the disk
    template:
      spec:
        containers:
          - name: ray-head
            image: popray:0.1.0 # deploy/Dockerfile, under the name that you pushed it as
            envFrom:
              - secretRef: {name: popray-storage, optional: true} # for URIs: AWS_ACCESS_KEY_ID and the like
            resources:
              requests: {cpu: "2", memory: 16Gi}
              limits: {cpu: "2", memory: 16Gi}
            volumeMounts:
              - {name: shared-mem, mountPath: /dev/shm}
        volumes:
          - name: shared-mem
            emptyDir: {medium: Memory, sizeLimit: 3Gi}
  workerGroupSpecs:
    - groupName: solvers
      replicas: 1
      minReplicas: 1
      maxReplicas: 16
      rayStartParams:
        object-store-memory: "2000000000"
      template:
        spec:
          containers:
            - name: ray-worker
              image: popray:0.1.0 # deploy/Dockerfile, under the name that you pushed it as
              resources:
                requests: {cpu: "8", memory: 16Gi}
                limits: {cpu: "8", memory: 16Gi}
              volumeMounts:
                - {name: shared-mem, mountPath: /dev/shm}
          volumes:
            - name: shared-mem
              emptyDir: {medium: Memory, sizeLimit: 3Gi}
