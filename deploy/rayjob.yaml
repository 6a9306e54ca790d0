# One run, on a cluster that exists only for it. It needs the KubeRay operator, 1.6.0 or newer, and the Secret
# popray-token: see docs/clusters.md.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: popray-solve
spec:
  # The pods' disks go with the cluster, so the instance and the results live in a bucket.
  # --resume starts afresh if there is no checkpoint, so retries can use the same command.
  entrypoint: >-
    popray solve s3://BUCKET/instance --out s3://BUCKET/plan
    --address auto --workers 32 --time-limit 3600 --resume
  backoffLimit: 3 # each retry gets a new cluster
  runtimeEnvYAML: |
    env_vars:
      RAY_JOB_STOP_WAIT_TIME_S: "120" # time to check and save the best plan when the job is stopped
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 60
  rayClusterSpec:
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
          terminationGracePeriodSeconds: 150
          containers:
            - name: ray-head
              lifecycle:
                preStop: # Kubernetes signals only Ray, which would kill popray. So popray gets its turn first.
                  exec:
                    command:
                      - sh
                      - -c
                      - |
                        for process in /proc/[0-9]*; do
                          if grep -sqx popray "$process/comm" && kill "${process#/proc/}"; then
                            while grep -sq '^State:.[^Z]' "$process/status"; do sleep 1; done
                          fi
                        done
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
