apiVersion: apps/v1
kind: Deployment
metadata:
  name: lmmd-worker
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: lmmd, app.kubernetes.io/component: worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: lmmd, app.kubernetes.io/component: worker}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # they would be variables that begin with LMMD_
      terminationGracePeriodSeconds: 40 # longer than lmmd's drain
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: lmmd
          image: lmmd
          envFrom:
            - configMapRef: {name: lmmd}
          env:
            - {name: LMMD_ROLE, value: worker}
            - name: LMMD_DATABASE
              valueFrom:
                secretKeyRef: {name: lmmd, key: database}
            - {name: LMMD_WORKERS, value: "2"} # one for each core requested
          ports:
            - {name: http, containerPort: 8080}
          startupProbe: # lmmd answers once it has migrated the database
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "2", memory: 6Gi}
            limits: {memory: 6Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
