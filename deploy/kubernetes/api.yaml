apiVersion: apps/v1
kind: Deployment
metadata:
  name: lmmd-api
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: lmmd, app.kubernetes.io/component: api}
  template:
    metadata:
      labels: {app.kubernetes.io/name: lmmd, app.kubernetes.io/component: api}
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
            - {name: LMMD_ROLE, value: api}
            - name: LMMD_DATABASE
              valueFrom:
                secretKeyRef: {name: lmmd, key: database}
            - name: LMMD_API_KEYS
              valueFrom:
                secretKeyRef: {name: lmmd, key: api-keys}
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
          lifecycle:
            preStop: # time for the Service to stop sending calls here
              sleep: {seconds: 5}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 6Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: lmmd
spec:
  selector: {app.kubernetes.io/name: lmmd, app.kubernetes.io/component: api}
  ports:
    - {name: http, port: 80, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: lmmd-api
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: lmmd, app.kubernetes.io/component: api}
