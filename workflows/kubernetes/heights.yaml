# Heights above the geoid, from bucket to bucket. Set the three URLs and the image's name.
apiVersion: v1
kind: ConfigMap
metadata:
  name: sphpipe-job
data:
  GEOID: s3://your-bucket/egm96_15.gtx
  POINTS: s3://your-bucket/survey/
  OUTPUT: s3://your-bucket/heights/
---
apiVersion: v1
kind: Service
metadata:
  name: sphpipe-scheduler
spec:
  selector: {app: sphpipe, role: scheduler}
  ports:
    - {name: dask, port: 8786, targetPort: 8786}
---
# Dask runs any code that it is sent, so only these pods may connect to each other.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: sphpipe
spec:
  podSelector:
    matchLabels: {app: sphpipe}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: sphpipe}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sphpipe-scheduler
spec:
  replicas: 1
  # Two schedulers behind one Service would split the workers between them.
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: sphpipe, role: scheduler}
  template:
    metadata:
      labels: {app: sphpipe, role: scheduler}
    spec:
      automountServiceAccountToken: false
      containers:
        - name: scheduler
          image: sphpipe:local
          command: [dask, scheduler, --port, "8786", --no-dashboard]
          # The scheduler unpacks Dask's Parquet reader, which may list the bucket.
          envFrom:
            - secretRef: {name: sphpipe-storage}
          ports:
            - containerPort: 8786
          readinessProbe:
            tcpSocket: {port: 8786}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: sphpipe-worker
spec:
  replicas: 8
  selector:
    matchLabels: {app: sphpipe, role: worker}
  template:
    metadata:
      labels: {app: sphpipe, role: worker}
    spec:
      automountServiceAccountToken: false
      containers:
        - name: worker
          image: sphpipe:local
          command: [dask, worker, "tcp://sphpipe-scheduler:8786"]
          # Dask's limit is below the pod's, so that it spills before the pod is killed.
          args: [--nthreads, "1", --memory-limit, 3.5GiB, --local-directory, /scratch, --no-dashboard]
          envFrom:
            - secretRef: {name: sphpipe-storage}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          volumeMounts:
            - {name: scratch, mountPath: /scratch}
      volumes:
        - {name: scratch, emptyDir: {}}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: sphpipe-heights
spec:
  # Dask repeats a lost worker's tasks. A second run of the whole job would find its output there.
  backoffLimit: 0
  template:
    metadata:
      labels: {app: sphpipe, role: job}
    spec:
      automountServiceAccountToken: false
      restartPolicy: Never
      containers:
        - name: heights
          image: sphpipe:local
          command: [python, workflows/bucket.py]
          args: [$(GEOID), $(POINTS), $(OUTPUT), --scheduler, "tcp://sphpipe-scheduler:8786"]
          envFrom:
            - configMapRef: {name: sphpipe-job}
            - secretRef: {name: sphpipe-storage}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
